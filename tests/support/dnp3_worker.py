"""An opendnp3 master, driven by JSON lines. support/dnp3.py starts it and is the way to use it.

It runs on dnp3-python (opendnp3 2, Python 3.10) or on yadnp3 (opendnp3 3), in a process of its
own because dnp3-python deadlocks when it is shut down.
"""

import json
import os
import queue
import sys
import threading
import time

try:
    from pydnp3 import asiodnp3, asiopal, openpal
    from pydnp3 import opendnp3 as o

    OLD = True
except ImportError:
    import opendnp3 as o

    OLD = False

KINDS = {
    "Binary": "BI",
    "Analog": "AI",
    "Counter": "CTR",
    "FrozenCounter": "FCTR",
    "BinaryOutputStatus": "BO",
    "AnalogOutputStatus": "AO",
}
ANALOGS = (o.AnalogOutputInt32, o.AnalogOutputInt16, o.AnalogOutputFloat32, o.AnalogOutputDouble64)
KEEP = []  # C++ holds raw pointers to these


def name(enum):
    return str(enum).split(".")[-1]


def visitor(base):
    class Visitor(base):
        def __init__(self, take):
            base.__init__(self)
            self.take = take

        def OnValue(self, item):
            self.take(item)

    return Visitor


if OLD:
    VISITORS = {kind: visitor(getattr(o, "IVisitorIndexed" + kind)) for kind in KINDS}
    RESULTS = visitor(o.IVisitorCommandPointResult)


class Values(o.ISOEHandler):
    def __init__(self):
        o.ISOEHandler.__init__(self)
        self.static, self.events = [], queue.Queue()

    def Start(self, *_):
        pass

    End = BeginFragment = EndFragment = Start

    def Process(self, info, values):
        kind = type(values if OLD else values[0]).__name__.split("Indexed")[-1]
        if kind not in KINDS:
            return
        keep = self.events.put if info.isEventVariation else self.static.append

        def take(item):  # valid only during this call
            v = item.value
            keep([f"{KINDS[kind]}{item.index}", v.value, v.flags.value, v.time.value])

        if OLD:
            values.Foreach(VISITORS[kind](take))
        else:
            for item in values:
                take(item)


class Application(o.IMasterApplication):
    def __init__(self):
        o.IMasterApplication.__init__(self)
        self.open, self.done, self.iin = threading.Event(), queue.Queue(), (0, 0)
        self.closes = 0

    def Now(self):
        return (openpal if OLD else o).UTCTimestamp(int(time.time() * 1000))

    def OnOpen(self):
        self.open.set()

    def OnClose(self):
        self.closes += 1
        self.open.clear()

    def OnReceiveIIN(self, iin):
        self.iin = (iin.LSB, iin.MSB)

    def OnTaskStart(self, kind, task_id):
        pass

    def AssignClassDuringStartup(self):
        return False

    def OnTaskComplete(self, info):
        if info.type == o.MasterTaskType.USER_TASK:
            self.done.put(name(info.result))


class Probe:
    def connect(self, host, port, master, outstation, unsolicited, time_sync, tls, timeout_s):
        self.timeout_s, self.values, self.app = timeout_s, Values(), Application()
        stack, times = (asiodnp3, openpal) if OLD else (o, o)
        config = stack.MasterStackConfig()
        config.link.LocalAddr, config.link.RemoteAddr = master, outstation
        config.master.responseTimeout = times.TimeDuration.Milliseconds(int(timeout_s * 900))
        if OLD:
            config.master.startupIntegrityClassMask = o.ClassField()  # poll only when asked
            config.master.unsolClassMask = o.ClassField(False, *[unsolicited] * 3)
        if time_sync:
            config.master.timeSyncMode = getattr(o.TimeSyncMode, time_sync)
        manager = stack.DNP3Manager(1)
        if OLD:
            retry = asiopal.ChannelRetry.Default()
            channel = manager.AddTCPClient("test", 0, retry, host, "127.0.0.1", port, None)
        else:
            start = ("test", o.LogLevels(0), o.ChannelRetry.Default())
            if port is None:
                line = o.SerialSettings()
                line.deviceName = host
                channel = manager.AddSerial(*start, line, None)
            elif tls:
                where = [o.IPEndpoint(host, port)], "127.0.0.1"
                channel = manager.AddTLSClient(*start, *where, o.TLSConfig(*tls), None)
            else:
                channel = manager.AddTCPClient(
                    *start, [o.IPEndpoint(host, port)], "127.0.0.1", None
                )
        self.master = channel.AddMaster("test", self.values, self.app, config)
        self.handler = () if OLD else (self.values,)
        KEEP.extend([manager, channel, config])
        self.master.Enable()
        if not self.app.open.wait(timeout_s):
            raise TimeoutError(f"no connection to {host}:{port}")
        return OLD

    def _run(self, start):
        while not self.app.done.empty():
            self.app.done.get()
        start()
        try:
            return self.app.done.get(timeout=self.timeout_s)
        except queue.Empty:
            return "NO_ANSWER"

    def _read(self, start):
        self.values.static = []
        if (result := self._run(start)) != "SUCCESS" and not self.app.iin[1] & 7:
            raise TimeoutError(f"the read ended with {result}")
        return self.values.static, self.app.iin

    def classes(self, which):
        field = o.ClassField(*[n in which for n in range(4)])
        return self._read(lambda: self.master.ScanClasses(field, *self.handler))

    def read(self, group, variation, span):
        make = o.Header.Range16 if span else o.Header.AllObjects
        header = make(group, variation, *span or ())
        return self._read(lambda: self.master.Scan([header], *self.handler))

    def events(self):
        return [self.values.events.get() for _ in range(self.values.events.qsize())]

    def closes(self):
        return self.app.closes

    def freeze(self):
        function, headers = o.FunctionCode.IMMED_FREEZE, [o.Header.AllObjects(20, 0)]
        return self._run(lambda: self.master.PerformFunction("freeze", function, headers))

    def operate(self, items, variation, select):
        """One request. dnp3-python can put several points in it, if they are of one kind."""
        statuses, got = [], threading.Event()

        def point(result):
            answered = name(result.state) in ("SUCCESS", "SELECT_FAIL", "OPERATE_FAIL")
            statuses.append(name(result.status) if answered else "NO_ANSWER")

        def callback(result):
            if OLD:
                result.Foreach(RESULTS(point))
            else:
                for item in result.to_list():
                    point(item)
            got.set()

        def command(kind, value):
            if kind == "AO":
                return ANALOGS[variation - 1](int(value) if variation < 3 else float(value))
            codes = o.ControlCode if OLD else o.OperationType
            return o.ControlRelayOutputBlock(codes.LATCH_ON if value else codes.LATCH_OFF)

        commands = [(command(text[:2], value), int(text[2:])) for text, value in items]
        request = (o.CommandSet([o.WithIndex(*c) for c in commands]),) if OLD else commands[0]
        send = self.master.SelectAndOperate if select else self.master.DirectOperate
        KEEP.append(callback)
        result = self._run(lambda: send(*request, callback))
        answered = result != "NO_ANSWER" and got.wait(self.timeout_s)
        return statuses if answered else ["NO_ANSWER"] * len(items)


def main():
    # The libraries print to standard output, so answers go by a copy of it.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    probe = Probe()
    for line in sys.stdin:
        method, arguments = json.loads(line)
        try:
            answer = {"result": getattr(probe, method)(*arguments)}
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), file=answers, flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
