// Each unit's state, order and output, and taking one out of service.

import { plant, send } from "../api.js";
import { actionButton, ask } from "../dialog.js";
import { card, empty, h, named, patch, table, tag } from "../dom.js";
import { mw, number } from "../format.js";

// The button, and what it does.
const ACTIONS = {
  take_out: ["Take out of service", "It gets no more orders, not even a stop, and raises no alarm. The others take its share, but an inverter's whole rating is kept free under the export limit. This isolates nothing: it does not make work on the unit safe."],
  put_back: ["Put back", "It is given its share of the power again, and its faults raise alarms again."],
  start: ["Start", "It is ordered to start. Make sure that nobody stopped it in order to work on it."],
  reset: ["Reset", "Its fault reset is sent. It may start by itself once the fault has cleared."],
};
const FOR_A_METER = {
  take_out: "Its readings are no longer believed, so the plant runs as if it were lost.",
  put_back: "Its readings are believed again.",
};
const COLUMNS = [["Unit", "lead"], ["State"], ["Order, MW", "num fact"], ["Output, MW", "num fact"], ["SoC, %", "num fact"]];

export function stateTag({ state, online, fault }) {
  if (state === "out of service") return tag(state, "manual");
  if (state === "asleep") return tag(state);
  if (!online) return tag("Offline", "alarm");
  if (state !== "running") return tag(state === "local" ? "Local control" : state, fault && "alarm");
  return fault ? tag("Fault", "alarm") : tag("Running");
}

function buttons({ name, role, state, online, fault }) {
  const offered = state === "out of service" ? ["put_back"]
    : [state === "stopped" && "start", online && fault && role !== "meter" && "reset", "take_out"].filter(Boolean);
  return offered.map((action) => {
    const [label, forAUnit] = ACTIONS[action], effect = (role === "meter" && FOR_A_METER[action]) || forAUnit;
    const submit = async () => `Done: ${(await send("devices", { name, action })).accepted}.`;
    return actionButton(label, () => ask({ title: `${label}: ${name}?`, body: h("p", {}, effect), action: label, submit }), { "aria-label": `${label}: ${name}` });
  });
}

const atMost = (limit) => `${limit == null ? "" : "≤ "}${mw(limit)}`;

function unitRow(unit) {
  const { name, role, fault, rating_mw, setpoint_mw, power_mw, soc_pct } = unit;
  return [
    [named(name, [role, rating_mw && `${number(rating_mw, 0, 3)} MW`].filter(Boolean).join(" · ")), fault && h("p", { class: "fault capital" }, fault)],
    stateTag(unit), role !== "meter" && (role === "inverter" ? atMost : mw)(setpoint_mw), mw(power_mw), role === "battery" && number(soc_pct, 1),
    h("div", { class: "row-buttons" }, buttons(unit)),
  ];
}

const gridFacts = ({ pcc_mvar, pcc_kv }) =>
  [pcc_mvar != null && `${mw(pcc_mvar)} Mvar`, pcc_kv != null && `${number(pcc_kv, 2)} kV`].filter(Boolean).join(" · ");

export const varsLine = (status) =>
  status.vars_summary && h("p", { class: "vars" }, `${status.vars_summary}. Now: ${gridFacts(status) || "no measurement"}`);

function totals(status) {
  const { stopped, pv_limit_mw, pv_mw, pv_curtailed, setpoint_mw, ess_mw, soc_pct, pcc_mw, target_mw } = status;
  const state = (value, usual) => (value == null ? tag("No measurement", "alarm") : stopped ? tag("Stopped", "warning") : usual ?? tag("Running"));
  const rating = (value) => `${number(value, 0, 3)} MW`;
  return [
    plant.site.pv_mw > 0 && [named("PV", rating(plant.site.pv_mw)), state(pv_mw, pv_curtailed ? tag("Curtailed", "warning") : null), atMost(pv_limit_mw), mw(pv_mw), ""],
    [named("Battery", rating(plant.site.discharge_mw)), state(ess_mw), mw(setpoint_mw), mw(ess_mw), number(soc_pct, 1)],
    [named("Grid (PCC)", gridFacts(status)), state(pcc_mw), mw(target_mw), mw(pcc_mw), ""],
  ].filter(Boolean);
}

export function equipment(root) {
  return () => {
    const { status } = plant;
    patch(root,
      card("The plant", null, table([...COLUMNS, ["", "end"]], totals(status).map((row) => [...row, ""]), "stacked units")),
      card("Units", null, status.devices.length
        ? table([...COLUMNS, ["", "end"]], status.devices.map(unitRow), "stacked units")
        : empty(!status.simulated ? "The units are shown by the active controller."
          : "The simulated plant has no separate units. To take its PV or its battery out, enter an outage under Control.")));
  };
}
