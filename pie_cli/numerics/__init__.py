"""The plant's Galerkin model: poles, H∞ norm, Riccati optimum and time stepping. Estimates, never proofs."""
