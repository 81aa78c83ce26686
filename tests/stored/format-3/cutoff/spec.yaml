# Nine tiles, with a source of any shape.
parameters: {k: 1}
regions: [{x: [0.3, 0.6], y: [0.4, 0.8], k: 5}]
disturbances: ["f(x, y)"]
pde: [T_t = div(k*grad(T)) + f]
boundary: ["T(0, y) = 0", "T_x(1, y) = 0", "T_y(x, 0) = 0", "T_y(x, 1) = 0"]
outputs: {z: mean(T)}
synthesis: {modes: 4, gamma: 0.4}
