"""Is the trial worth finishing?"""
