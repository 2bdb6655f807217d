"""`dpmc check`."""

from dpmc.cli.console import say, warn
from dpmc.cli.studying import SiteFile


def check(site: SiteFile) -> None:
    """Check a site file and the files that it names, and summarise the plant."""
    from dpmc.studies.site_check import check_site

    found = check_site(site)
    for label, text in found.facts:
        say(f"{label + ':':<15}{text}")
    warn(found.warnings)
    say(f"{site} is valid.")
