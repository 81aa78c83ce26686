states: [u]
disturbances: [w, n]
pde:
  u_t: exp(x/2)*u_xx + u_yy + exp(x)*u - sin(2*x)*u_x + w
boundary: ['u(0, y) = 0', 'u_x(1, y) = 0', 'u(x, 0) = 0', 'u_y(x, 1) = 0']
outputs:
  z: int(u)
sensors:
  q: int(x*u) + 0.1*n
