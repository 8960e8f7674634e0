from brainnorm.cli import demo


def demo_page(count, folder):
    return demo._index()
