domain: {x: [0, 0.3], y: [0, 0.2]}
parameters: {kappa: 1.2e-5, loss: 5.0e-4, biot: 2}
states: [T]
disturbances: [load, n1, n2]
pde:
  T_t: kappa*(T_xx + T_yy) - loss*T + 0.5*exp(-((x - 0.2)^2 + (y - 0.1)^2)/0.005)*load
boundary:
- T(0, y) = 0
- T_x(0.3, y) + biot*T(0.3, y) = 0
- T_y(x, 0) = 0
- T_y(x, 0.2) = 0
outputs:
  hot_spot: mean(T, (0.18, 0.22), (0.08, 0.12))
sensors:
  tip: mean(T(0.3, y)) + 0.5*n1
  pad: T(0.1, 0.03) + 0.5*n2
