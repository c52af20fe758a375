"""An optimisation problem: what is varied, and how a design is measured."""
