"""Should phase III start, and what is its chance of success?"""
