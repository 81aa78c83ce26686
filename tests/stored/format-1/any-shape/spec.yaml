states: [u]
disturbances: ["f(x, y)", "n(y)"]
pde:
  u_t: u_xx + u_yy + 6*u + (1 + x)*f
boundary: ["u(0, y) = 0", "u_x(1, y) = 0", "u(x, 0) = 0", "u_y(x, 1) = 0"]
outputs: {z: int(u)}
sensors: {q: "u(1, y) + 0.3*n(y)"}
