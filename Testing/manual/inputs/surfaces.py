from manual.inputs import csm


def write(folder):
    csm.write(folder)
