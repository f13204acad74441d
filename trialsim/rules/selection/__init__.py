"""Which arms or patients go on?"""
