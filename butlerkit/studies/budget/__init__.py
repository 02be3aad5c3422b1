"""How bad may this part be?"""
