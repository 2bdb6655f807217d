"""libiec61850's client, as a process: one JSON request a line in, one JSON answer a line out.

It calls the C library that pyiec61850-ng ships through ctypes, since the generated bindings
cannot take a report callback safely. Use it through `support.mms.MmsClient`.
"""

import ctypes as c
import json
import sys
import threading
import time

from pyiec61850 import _pyiec61850
from pyiec61850 import pyiec61850 as names

LIBRARY = c.CDLL(_pyiec61850.__file__)
POINTER = c.c_void_p
ReportHandler = c.CFUNCTYPE(None, POINTER, POINTER)


class Pointer(POINTER):
    """ctypes would turn a plain pointer result into an int, and truncate it on its way back."""


class LastApplError(c.Structure):
    _fields_ = [("ctl_num", c.c_int), ("error", c.c_int), ("add_cause", c.c_int)]


class Failure(Exception):
    pass


def call(name, *args, result=Pointer):
    function = LIBRARY[name]
    function.restype = result
    return function(*(arg.encode() if isinstance(arg, str) else arg for arg in args))


def label(prefix, number):
    found = (n for n in dir(names) if n.startswith(prefix) and getattr(names, n) == number)
    return next(found, f"{prefix}{number}").removeprefix(prefix)


def checked(name, target, *args, result=Pointer, errors="IED_ERROR_"):
    error = c.c_int()
    answer = call(name, target, c.byref(error), *args, result=result)
    if error.value:
        raise Failure(label(errors, error.value))
    return answer


def strings(linked_list):
    found, item = [], linked_list
    while item := call("LinkedList_getNext", item):
        found.append(call("LinkedList_getData", item, result=c.c_char_p).decode())
    call("LinkedList_destroy", linked_list)
    return found


def plain(value):
    """Structures and arrays become lists, times seconds, bit strings text like `0100`."""
    kind = call("MmsValue_getType", value, result=c.c_int)
    if kind in (names.MMS_ARRAY, names.MMS_STRUCTURE):
        count = call("MmsValue_getArraySize", value, result=c.c_int)
        return [plain(call("MmsValue_getElement", value, i)) for i in range(count)]
    if kind == names.MMS_BIT_STRING:
        bits = range(call("MmsValue_getBitStringSize", value, result=c.c_int))
        return "".join(
            str(int(call("MmsValue_getBitStringBit", value, i, result=c.c_bool))) for i in bits
        )
    if kind == names.MMS_OCTET_STRING:
        size = call("MmsValue_getOctetStringSize", value, result=c.c_uint16)
        return c.string_at(call("MmsValue_getOctetStringBuffer", value), size).hex()
    if kind == names.MMS_DATA_ACCESS_ERROR:
        number = call("MmsValue_getDataAccessError", value, result=c.c_int)
        raise Failure(label("DATA_ACCESS_ERROR_", number))
    getter, result, convert = {
        names.MMS_BOOLEAN: ("getBoolean", c.c_bool, bool),
        names.MMS_INTEGER: ("toInt64", c.c_int64, int),
        names.MMS_UNSIGNED: ("toUint32", c.c_uint32, int),
        names.MMS_FLOAT: ("toDouble", c.c_double, float),
        names.MMS_VISIBLE_STRING: ("toString", c.c_char_p, bytes.decode),
        names.MMS_UTC_TIME: ("getUtcTimeInMs", c.c_uint64, lambda ms: ms / 1000),
        names.MMS_BINARY_TIME: ("getBinaryTimeAsUtcMs", c.c_uint64, lambda ms: ms / 1000),
    }[kind]
    return convert(call(f"MmsValue_{getter}", value, result=result))


def made(value):
    """A list is a structure. A dict names a type: time, unsigned, octets or array."""
    if isinstance(value, bool):
        return call("MmsValue_newBoolean", value)
    if isinstance(value, int):
        return call("MmsValue_newIntegerFromInt32", value)
    if isinstance(value, float):
        return call("MmsValue_newFloat", c.c_float(value))
    if isinstance(value, str):
        return call("MmsValue_newVisibleString", value)
    ((kind, value),) = value.items() if isinstance(value, dict) else [("structure", value)]
    if kind == "time":
        return call("MmsValue_newUtcTimeByMsTime", c.c_uint64(round(value * 1000)))
    if kind == "unsigned":
        return call("MmsValue_newUnsignedFromUint32", value)
    if kind == "octets":
        octets = bytes.fromhex(value)
        whole = call("MmsValue_newOctetString", len(octets), len(octets))
        call("MmsValue_setOctetString", whole, octets, len(octets))
        return whole
    whole = call(f"MmsValue_createEmpty{kind.title()}", len(value))
    for index, member in enumerate(value):
        call("MmsValue_setElement", whole, index, made(member))
    return whole


def constraint(fc):
    return getattr(names, f"IEC61850_FC_{fc}")


class Peer:
    def __init__(self):
        self.link = None
        self.receiver = None
        self.closing = threading.Event()
        self.controls = {}
        self.data_sets = {}
        self.received = []
        self.handler = ReportHandler(self._on_report)

    def connect(self, host, port, pdu_bytes):
        """The library would start its receiver first and mark the link as connecting last. After a
        quick handshake that mark stays, and every request is CONNECTION_LOST without being sent.
        So the receiver is a thread of ours, started after the mark."""
        self.disconnect()
        self.link = call("IedConnection_createEx", None, False)
        call("IedConnection_setRequestTimeout", self.link, 30_000)
        mms = call("IedConnection_getMmsConnection", self.link)
        call("MmsConnection_setLocalDetail", mms, pdu_bytes)
        checked("IedConnection_connectAsync", self.link, host, port)
        self.closing.clear()
        self.receiver = threading.Thread(target=self._receive, daemon=True)
        self.receiver.start()
        while (state := self._state()) == names.IED_STATE_CONNECTING:
            time.sleep(0.002)
        if state != names.IED_STATE_CONNECTED:
            raise Failure("CONNECTION_REJECTED")

    def _state(self):
        return call("IedConnection_getState", self.link, result=c.c_int)

    def _receive(self):
        while not self.closing.is_set():
            if call("IedConnection_tick", self.link, result=c.c_bool):  # true when idle
                self.closing.wait(0.005)

    def disconnect(self):
        if self.receiver:
            self.closing.set()
            self.receiver.join()
        for control in self.controls.values():
            call("ControlObjectClient_destroy", control)
        if self.link:
            call("IedConnection_destroy", self.link)
        self.link, self.receiver, self.controls = None, None, {}

    def browse(self):
        """Data-object names by node reference."""
        found = {}
        for device in strings(checked("IedConnection_getLogicalDeviceList", self.link)):
            nodes = checked("IedConnection_getLogicalDeviceDirectory", self.link, device)
            for node in (f"{device}/{name}" for name in strings(nodes)):
                kind = names.ACSI_CLASS_DATA_OBJECT
                objects = checked("IedConnection_getLogicalNodeDirectory", self.link, node, kind)
                found[node] = strings(objects)
        return found

    def members(self, data_set):
        return strings(checked("IedConnection_getDataSetDirectory", self.link, data_set, None))

    def read(self, ref, fc):
        value = checked("IedConnection_readObject", self.link, ref, constraint(fc))
        try:
            return plain(value)
        finally:
            call("MmsValue_delete", value)

    def write(self, ref, fc, value):
        data = made(value)
        try:
            checked("IedConnection_writeObject", self.link, ref, constraint(fc), data)
        finally:
            call("MmsValue_delete", data)

    def write_together(self, device, values):
        """One request, by MMS name. Answers with each variable's error, or None."""
        items, data, results = call("LinkedList_create"), call("LinkedList_create"), Pointer()
        buffers = [c.create_string_buffer(name.encode()) for name in values]
        for buffer, value in zip(buffers, values.values(), strict=True):
            call("LinkedList_add", items, buffer)
            call("LinkedList_add", data, made(value))
        mms = call("IedConnection_getMmsConnection", self.link)
        arguments = device, items, data, c.byref(results)
        checked("MmsConnection_writeMultipleVariables", mms, *arguments, errors="MMS_ERROR_")
        errors = []
        while results := call("LinkedList_getNext", results):
            value = call("LinkedList_getData", results)
            number = call("MmsValue_getDataAccessError", value, result=c.c_int)
            errors.append(None if number < 0 else label("DATA_ACCESS_ERROR_", number))
        return errors

    def control(self, service, ref, value=None, test=False):
        """`service` is select, selectWithValue, operate or cancel."""
        if ref not in self.controls:
            if not (control := call("ControlObjectClient_create", ref, self.link)):
                raise Failure("NO_SUCH_CONTROL")
            self.controls[ref] = control
        control = self.controls[ref]
        call("ControlObjectClient_setTestMode", control, test)
        arguments = [] if value is None else [made(value), c.c_uint64(0)]
        done = call(f"ControlObjectClient_{service}", control, *arguments, result=c.c_bool)
        if arguments:
            call("MmsValue_delete", arguments[0])
        if not done:
            error = call("ControlObjectClient_getLastApplError", control, result=LastApplError)
            raise Failure(label("ADD_CAUSE_", error.add_cause))

    def subscribe(self, block, after=None, general=False):
        """Enable a report block, after the entry with this id if one is given."""
        values = checked("IedConnection_getRCBValues", self.link, block, None)
        data_set = call("ClientReportControlBlock_getDataSetReference", values, result=c.c_char_p)
        report_id = call("ClientReportControlBlock_getRptId", values, result=c.c_char_p)
        members = self.members(data_set.decode().replace("$", "."))
        self.data_sets[report_id] = members
        call("IedConnection_installReportHandler", self.link, block, report_id, self.handler, None)
        if after is not None:
            call("ClientReportControlBlock_setEntryId", values, made({"octets": after}))
            checked("IedConnection_setRCBValues", self.link, values, names.RCB_ELEMENT_ENTRY_ID, 1)
        call("ClientReportControlBlock_setRptEna", values, True)
        call("ClientReportControlBlock_setGI", values, True)
        mask = names.RCB_ELEMENT_RPT_ENA | names.RCB_ELEMENT_GI * general
        checked("IedConnection_setRCBValues", self.link, values, mask, True)

    def reports(self):
        """Those that came since the last call."""
        return [self.received.pop(0) for _ in range(len(self.received))]

    def _on_report(self, _, address):
        report = Pointer(address)
        report_id = call("ClientReport_getRptId", report, result=c.c_char_p)
        data = call("ClientReport_getDataSetValues", report)
        entry_id = call("ClientReport_getEntryId", report)
        values, reasons = {}, {}
        for index, member in enumerate(self.data_sets[report_id]):
            if reason := call("ClientReport_getReasonForInclusion", report, index, result=c.c_int):
                key = member.partition("/")[2].partition("[")[0]
                values[key] = plain(call("MmsValue_getElement", data, index))
                reasons[key] = label("IEC61850_REASON_", reason)
        self.received.append(
            {
                "id": report_id.decode(),
                "entry": plain(entry_id) if entry_id else None,
                "overflow": call("ClientReport_getBufOvfl", report, result=c.c_bool),
                "more": call("ClientReport_getMoreSeqmentsFollow", report, result=c.c_bool),
                "utc_s": call("ClientReport_getTimestamp", report, result=c.c_uint64) / 1000,
                "values": values,
                "reasons": reasons,
            }
        )


def main():
    peer = Peer()
    for line in sys.stdin:
        method, arguments = json.loads(line)
        try:
            answer = {"result": getattr(peer, method)(*arguments)}
        except Failure as failure:
            answer = {"error": str(failure)}
        print(json.dumps(answer), flush=True)
    peer.disconnect()


if __name__ == "__main__":
    main()
