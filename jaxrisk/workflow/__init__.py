"""From files to an answer: read, settle the inputs, pose the problem, and solve it."""
