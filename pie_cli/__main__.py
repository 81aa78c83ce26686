from pie_cli.cli import main

main(prog_name="pie")
