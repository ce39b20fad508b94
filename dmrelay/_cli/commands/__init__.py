"""The commands. To add one, put a module here that holds

    @app.command(rich_help_panel="Measure")
    def name(...) -> None:
        '''One sentence for the list of commands.'''

A module is imported only when one of its commands is run: see `catalogue.py`.
"""
