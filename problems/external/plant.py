def output(discharge, head, factor):
    """relcli passes the variables and constants that are named here."""
    return {"power": factor * discharge * head}
