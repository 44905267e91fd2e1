"""This package draws figures that suit any life cycle: any states, meshes and rates."""
