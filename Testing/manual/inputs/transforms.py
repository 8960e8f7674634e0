from manual.inputs import registration

QUICK = True


def write(folder):
    registration.write(folder)
