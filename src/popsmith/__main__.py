import gc

from popsmith.cli.interrupts import leave_on_interrupt


def start() -> None:
    leave_on_interrupt()
    # The collector would spend a tenth of a short run walking through what the imports made.
    gc.set_threshold(1_000_000)
    from popsmith.cli.main import main

    main()


if __name__ == "__main__":
    start()
