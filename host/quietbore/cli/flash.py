"""`quietbore flash`, `ft232h` and `udev-rules`: making a rack's parts ready."""

from pathlib import Path

import click

from quietbore.cli import options


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR", help="What quietbore build wrote.")
@click.option("--only", type=click.Choice(["fpga", "pico"]), help="Program this part alone.")
@click.option(
    "--pico-port", metavar="PORT", help="The Pico's serial port, if there is more than one."
)
@click.option("--sram", is_flag=True, help="Load the FPGA until power-off, and leave its flash.")
@click.option(
    "--bootloader",
    type=click.Choice(["keep", "erase"]),
    help="Write after the ULX3S's bootloader, or over it.",
)
def flash(
    folder: Path, only: str | None, pico_port: str | None, sram: bool, bootloader: str | None
) -> None:
    """Program the FPGA with openFPGALoader and the Pico with mpremote."""
    from quietbore.cli.display import say
    from quietbore_boards.flash_fpga import FpgaProgrammer
    from quietbore_boards.flash_pico import PicoProgrammer, find_pico
    from quietbore_boards.products import checked_files

    if sram and bootloader:
        raise click.UsageError("--sram leaves the flash alone, so it takes no --bootloader")
    if only == "pico" and (sram or bootloader):
        raise click.UsageError("--sram and --bootloader are for the FPGA, not for --only pico")

    # Find every fault that can be found before either part is touched.
    files = checked_files(folder)
    port = None if only == "fpga" else pico_port or find_pico(required=only == "pico")
    pico = PicoProgrammer(folder, files, port) if port else None
    if only != "pico":
        fpga = FpgaProgrammer(folder)
        say("FPGA", "programming")
        if sram:
            fpga.load_sram()
        else:
            unseen = bootloader == "keep" and not fpga.has_bootloader()
            fpga.write_flash(bootloader)
            if unseen:
                say("Warning", "no bootloader was found to start this design, so it may not run")
        say("FPGA", "done, until its power is switched off" if sram else "done")
    if pico:
        say("Pico", "programming")
        pico.write()
        say("Pico", "done")
    elif not only:
        say("Warning", "no Pico with MicroPython is plugged in, so only the FPGA was programmed")


@click.command()
@click.option(
    "--backup",
    type=options.PATH,
    required=True,
    metavar="FILE",
    help="A new file for what the EEPROM holds now.",
)
@click.option(
    "--restore", "saved", type=options.PATH, metavar="FILE", help="Put an earlier backup back."
)
def ft232h(backup: Path, saved: Path | None) -> None:
    """Set the FT232H's EEPROM to 245 FIFO mode."""
    from quietbore.cli.display import say
    from quietbore_boards.tools import require

    require("pyftdi")
    from quietbore_boards.ft232h import restore, set_fifo_mode

    state = f"as in {saved}" if saved else "in 245 FIFO mode"
    if restore(saved, backup) if saved else set_fifo_mode(backup):
        say("Backup", str(backup))
        say("FT232H", f"{state}, once it is unplugged and plugged in again")
    else:
        say("FT232H", f"already {state}; nothing was written")


@click.command("udev-rules")
def udev_rules() -> None:
    """Print the rules that open the rack's USB devices to Linux users."""
    from quietbore_boards.udev import rules

    click.echo(rules(), nl=False)
