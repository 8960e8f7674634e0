from manual.inputs import agsn


def write(folder):
    agsn.write(folder)
