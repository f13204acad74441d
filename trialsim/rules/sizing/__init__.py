"""How large should the trial be?"""
