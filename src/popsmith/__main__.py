from popsmith.cli.interrupts import leave_on_interrupt


def start() -> None:
    leave_on_interrupt()
    from popsmith.cli.main import main

    main()


if __name__ == "__main__":
    start()
