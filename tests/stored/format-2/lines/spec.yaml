# Two layers, with a source of any shape on an edge, and an output along their cut.
parameters: {k: 1}
regions: [{x: [0, 0.4], k: 3}]
disturbances: [f(y)]
pde: [T_t = div(k*grad(T))]
boundary: ["-k*T_x(0, y) = f - T(0, y)", "T(1, y) = 0", "T_y(x, 0) = 0", "T_y(x, 1) = 0"]
outputs: {joint: "T(0.4, y)"}
synthesis: {modes: 6, decay_rate: 0.5}
