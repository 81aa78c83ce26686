states: [u]
disturbances: [w]
pde:
  u_t: (0.1 + x^1.5)*u_xx + 0.1*u_yy + w
boundary: ['u(0, y) = 0', 'u_x(1, y) = 0', 'u(x, 0) = 0', 'u_y(x, 1) = 0']
outputs:
  z: int(u)
