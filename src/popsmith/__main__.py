import gc

from popsmith.cli.interrupts import leave_on_interrupt


def start() -> None:
    leave_on_interrupt()
    # The collector would spend a tenth of a short run walking through what the imports made.
    gc.set_threshold(1_000_000)
    from popsmith.cli.main import main

    main()


# Python keeps frames in chunks of 16 kB, and maps and unmaps one for each call that crosses a chunk's end. Numba's
# import can do so thousands of times. A first frame of this size gets one chunk with room for all the others.
start.__code__ = start.__code__.replace(co_stacksize=70_000)

if __name__ == "__main__":
    start()
