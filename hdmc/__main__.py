import sys


def main() -> None:
    """Ctrl-C may come while the commands are still being imported."""
    try:
        from hdmc.interrupts import never_lost

        with never_lost():
            from hdmc.cli import main as run_command
        run_command()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
