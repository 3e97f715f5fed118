import argparse
import json

from bridge.outputs.schema import schema


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def run(args: argparse.Namespace) -> int:
    print(json.dumps(schema(), indent=2))
    return 0
