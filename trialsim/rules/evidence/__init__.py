"""Has the evidence passed a threshold?"""
