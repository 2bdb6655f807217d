"""What to do about an alarm. The longest beginning of its key decides, and else its kind."""

from dpmc.core.events import Kind

_REPORT = "Restart dpmc if it stays, and report it with the log."
_BY_KEY = {
    "limit": "Export is over a limit. Look under Equipment for a unit that is off its order, and "
    "stop the plant if export stays over.",
    "deviation": "The plant is off its target. The Overview says why; if it is the weather, the "
    "next plan makes up for it.",
    "level": "A commanded level is not being met. The Overview says what holds it back: tell "
    "whoever sent the command.",
    "level:vars": "The units are not giving the vars asked for. Look under Equipment for one that "
    "is out or refuses them, and tell whoever sent the command.",
    "level:DCTE1": "The plant was told to stop and has not. Look under Equipment for the unit that "
    "still runs, and stop it at the unit or open its breaker.",
    "overruled": "The plant is not doing what this action says. Under Control, take local control "
    "and give the action again, or release it.",
    "stop": "If the plant must stay off, press Stop under Control again. Otherwise make sure that "
    "everybody is clear of it.",
    "missed": "Look under Equipment for the unit that is off its order. Check whether it has "
    "tripped or is under local control, and take it out of service if it needs repair.",
    "device": "Check the unit and its network link. If it needs repair, take it out of service "
    "under Equipment.",
    "measurement": "Check the meter and its link. The other two meters stand in for one; with two "
    "lost, the battery rests.",
    "measurement:DSTO1": "The battery rests until its state of charge is known. Check its "
    "management system and its link.",
    "equipment": f"The devices will revert on their own timeouts. {_REPORT}",
    "function": f"Disable that function under Settings if it is not needed. {_REPORT}",
    "setup": "The function stands down meanwhile. Mend it or disable it under Settings.",
    "input": "The function stands down until its measurement is back. Check the meter.",
    "inverters": "Check the inverters' own settings and logs.",
    "inverters:tripped": "The grid went outside the inverters' ride-through settings. Check that "
    "they come back, and tell the utility.",
    "idle": "A command was accepted but does nothing. Complete it under Settings, or release it.",
    "meters": "Check the meters' wiring, scales and signs against the site file.",
    "return": "The plant returns by itself once the grid is normal. Check the PCC meter, and ask "
    "the utility if it lasts.",
    "tick": f"The plant is not being controlled. {_REPORT}",
    "restart": "Look in the event log and the machine's own for the cause, and check under "
    "Control that the commands in force are still wanted.",
    "plan": "The last plan runs on until it ends. Supply what is missing, by an upload under Plan "
    "if it is data.",
    "plan:prices": "The data already read stays in use. Mend the source, or upload under Plan.",
    "plan:tomorrow": "Upload tomorrow's prices and forecast under Plan before midnight, or the "
    "battery will run on forecast prices, or rest.",
    "plan:forecast": "The plan guesses today's prices. Mend their source, or upload under Plan.",
    "plan:offer": "Tell the scheduling coordinator, and mend the cause before results are due.",
    "plan:unconfirmed": "Put the market's results in the cleared file.",
    "plan:award": "Tell the scheduling coordinator, or end the outage or command in the way.",
    "level:DAWD1": "A full call could not be met now. Tell the scheduling coordinator if it lasts.",
    "plan:warning": "Look at the plan, and change the SoC target or an outage if they conflict.",
    "plan:displaced": "Check the data under Plan. If the upload was right, upload it again.",
    "silent": "Check under Control which of its commands still hold. Check the link, and call the "
    "control centre.",
    "link": "Check the network and the energy manager. dpmc keeps trying to connect.",
    "fault": f"The energy manager's instructions may not be followed. {_REPORT}",
    "iec61850": f"IEC 61850 clients are seeing old values: tell the control centre. {_REPORT}",
    "recorder": f"The log and the history may have gaps. {_REPORT}",
    "state": "Free some space on the controller's disk, or have the disk checked. Commands may be "
    "refused meanwhile.",
    "state:slow": "Have the controller's disk checked. The plant goes on as it was last told.",
    "state:damaged": "Check under Control that every limit is still in force, and have the disk "
    "checked.",
    "interface": "Mend the file or free the port that is named. dpmc keeps trying, and controls "
    "the plant meanwhile if it is the active one.",
    "site:fault": "Mend the site file and reload it. Until then a restart may fail.",
    "site:restart": "Restart dpmc when it suits, or undo those changes and reload.",
    "standby:etcd": "Check that the other controller is active. If it is not, nothing controls "
    "the plant: restore etcd, or stop one controller and run the other alone.",
    "standby:none": "Start the other controller, or look at its alarms.",
    "standby:alone": "Restore etcd. This controller then rejoins by itself.",
    "standby:users": "Make the change on the active controller, which passes it on.",
    "standby:slow": "Change the site file on both controllers, and restart the standby first.",
    "standby:superseded": "Check under Control that every limit is in force, and remove that file.",
    "clock": "Schedules follow the new time. Check the controller's time source.",
    "web:users": "Restore users.json from a backup, or remove it and add the users again.",
    "web:webhook": "Nobody away from the screen is being told of alarms. Check the receiver, and "
    "web.alarm_webhook in the site file.",
}
_BY_KEY["plan:import_prices"] = _BY_KEY["plan:pv_forecast"] = _BY_KEY["plan:prices"]
for _file in ("price_forecast", "drivers", "real_time_prices", "service_prices", "cleared"):
    _BY_KEY[f"plan:{_file}"] = "The data already read stays in use. Mend the file."
# A unit has one key for all its faults, so these go by their words.
_BY_UNIT_FAULT = {
    "not by dpmc": "Find out who stopped it. If nobody is working on it, start it under Equipment.",
    "under local control": "It takes no orders, not even a stop. Have it switched back to remote, "
    "or take it out of service under Equipment.",
    "another writer": "Find the other system that writes to it, and stop that one.",
    "told to stop": "Stop it at the unit, or open its breaker.",
    "only held at 0 W": "It is still energized. If it must be off, stop it at the unit.",
    ": reports ": "Look it up in the unit's own log. Under Equipment, reset the unit once the "
    "cause has gone, or take it out of service.",
    "accepts commands but": "Check that external control is enabled in the unit. If it needs "
    "repair, take it out of service under Equipment.",
}
_BY_KIND = {
    Kind.SYSTEM: _REPORT,
    Kind.COMMAND: "Check under Control what is in force.",
    Kind.LIMIT: _BY_KEY["limit"],
    Kind.DEVIATION: _BY_KEY["level"],
    Kind.EQUIPMENT: "Look under Equipment, and check the unit or meter that is named.",
    Kind.PLAN: "Check the plan and its data under Plan.",
    Kind.LINK: "Check the network, and the system at the other end.",
    Kind.ACCESS: "Look in the event log for who tried what.",
}


def advice(key: str, kind: Kind, text: str = "") -> str:
    """A sentence or two for the operator."""
    if key.startswith("device:"):
        for words, what in _BY_UNIT_FAULT.items():
            if words in text:
                return what
    while key and key not in _BY_KEY:
        key = key.rpartition(":")[0]
    return _BY_KEY.get(key) or _BY_KIND[kind]
