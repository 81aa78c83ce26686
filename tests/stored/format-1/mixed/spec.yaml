states: [u]
disturbances: [w, n]
pde:
  u_t: u_xx + u_yy - 0.1*u_xxyy + u + w
boundary:
- u(0, y) = 0
- u_x(1, y) = 0
- u(x, 0) = 0
- u_y(x, 1) = 0
outputs:
  z: int(u)
sensors:
  q: u(1, 1) + 0.1*n
synthesis:
  degrees: [0, 1, 0]
