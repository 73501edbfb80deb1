"""What only model files of formats 1 to 3, and checkpoints of format 1, need to give their results.

Nothing but the code that opens those files may import this package.
"""
