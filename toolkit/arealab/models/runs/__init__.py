"""Running any model: options, progress, checkpoints, the checks that all fits share, and `al.fit_by`.

It imports no other room.
"""
