from manual.inputs import template


def write(folder):
    template.write(folder, 1)
