"""Why does my built matrix differ from its model?"""
