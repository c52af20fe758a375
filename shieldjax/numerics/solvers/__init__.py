"""Solvers of linear, nonlinear and stiff differential equations."""
