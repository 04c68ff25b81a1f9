"""Prints figures beside their targets, as Markdown tables."""


def table(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|", flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def target(text, met):
    return f"{text}: {'met' if met else 'MISSED'}"
