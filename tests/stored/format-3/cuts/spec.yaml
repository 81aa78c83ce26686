# A board whose face temperature is unknown, and whose error must decay quickly.
domain: {x: [0, 0.03]}
parameters: {a: 2e-7}
disturbances: [w, v, n]
pde: [T_t = a*T_xx, hot_t = 10*w]
boundary: [T(0) = hot, -T_x(0.03) = 100*(T(0.03) - 5*v)]
outputs: {one: T(0.012), two: T(0.018)}
sensors: {tc: T(0.006) + n}
synthesis: {decay_rate: 5e-4}
