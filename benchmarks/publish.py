"""Run one benchmark, and put what it prints in the manual: `publish.py NAME [ITS OPTIONS]`.

Its place is between the comments `<!-- benchmarks/NAME.py OPTIONS -->` and `<!-- end -->`.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
END = "<!-- end -->\n"


def places():
    """The page of each marked command."""
    return {
        line.removeprefix("<!-- benchmarks/").removesuffix(" -->"): page
        for page in sorted((HERE.parent / "docs").glob("*.md"))
        for line in page.read_text("utf-8").splitlines()
        if line.startswith("<!-- benchmarks/") and "writes" not in line
    }


def publish(name, *options):
    """The options that the manual's mark does not name, such as `--keep`, may follow its own."""
    given = [f"{name}.py", *options]
    fitting = [command for command in places() if command.split() == given[: len(command.split())]]
    if not fitting:
        sys.exit(f"the manual has no place for that; it has: {', '.join(places())}")
    command = max(fitting, key=len)
    run = [sys.executable, HERE / given[0], *options]
    printed = subprocess.run(run, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(printed)
    page, mark = places()[command], f"<!-- benchmarks/{command} -->\n"
    before, _, rest = page.read_text("utf-8").partition(mark)
    page.write_text(f"{before}{mark}\n{printed}\n{END}{rest.partition(END)[2]}", "utf-8")


if __name__ == "__main__":
    publish(*sys.argv[1:] or sys.exit(__doc__))
