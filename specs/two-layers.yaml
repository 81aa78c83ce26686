# Two layers that exchange heat through one edge: a condition that couples two states.
states: [a, b]
disturbances: [w, n]
pde:
  a_t: a_xx + a_yy + 2*a + w
  b_t: b_xx + b_yy
boundary:
  - a(0, y) = 0
  - b(0, y) = 0
  - a_x(1, y) = b(1, y) - a(1, y)
  - b_x(1, y) = a(1, y) - b(1, y)
  - a(x, 0) = 0
  - b(x, 0) = 0
  - a_y(x, 1) = 0
  - b_y(x, 1) = 0
outputs:
  z: int(a)
sensors:
  q: mean(b(1, y)) + 0.02*n
