"""Does the treatment work, at a fixed type I error?"""
