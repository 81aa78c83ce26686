# A share of one edge's value returns at the opposite edge: a condition that couples them without being periodic.
parameters: {r: 4}
states: [u]
disturbances: [w, n]
pde:
  u_t: u_xx + u_yy + r*u + w
boundary:
  - u(0, y) = 0.5*u(1, y)
  - u_x(1, y) = 0.5*u_x(0, y)
  - u(x, 0) = 0
  - u_y(x, 1) = 0
outputs:
  z: int(u)
sensors:
  q: mean(u(x, 1)) + 0.1*n
