"""What is to be computed: a model, its inputs on a grid, and the blocks of that grid."""
