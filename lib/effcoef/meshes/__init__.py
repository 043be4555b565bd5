"""Other shapes than a box, the mesher, and the control of the discretization error."""
