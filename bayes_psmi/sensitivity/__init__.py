"""Would other priors, values missing not at random, or a hidden confounder change the answer?"""
