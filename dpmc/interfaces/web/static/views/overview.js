// What the plant is doing now, and why.

import { alarmItems, groups } from "../alarms.js";
import { get, plant, repeat } from "../api.js";
import { Chart } from "../chart.js";
import { card, classes, empty, h, patch, tag } from "../dom.js";
import { coverage, currency, mw, number, priceUnit, signed, today, when } from "../format.js";
import { dayChart } from "../panels.js";
import { stackTable } from "../stack.js";
import { stateTag, varsLine } from "./equipment.js";

const MANY_DEVICES = 8, MOST_ALARMS = 3;

export function tile(label, value, unit, note, gauge, kind) {
  return h("div", { class: classes("tile", kind) },
    h("h2", {}, label), h("div", { class: "value" }, value, " ", h("small", {}, unit)), gauge,
    h("p", {}, note));
}

/** A sum over part of the time says so, and is compared with the plan for that part alone. */
export function revenueTile(label, totals) {
  const { revenue, planned_so_far, price_unit } = totals, gap = coverage(totals);
  const guessed = totals.price_forecast ?? totals.price_sources?.some((source) => source.forecast);
  return tile(label, number(revenue), currency(price_unit), [
    gap && h("span", { class: "gap" }, gap),
    guessed && h("span", { class: "gap" }, "At forecast prices"),
    revenue != null && `${signed(revenue - planned_so_far)} against the plan`,
    revenue != null && plant.site.trades && ". Energy only, not a settlement",
  ]);
}

/** A bar from zero to the value, with a tick at what is wanted. */
function gauge(low, high, value, wanted) {
  const pct = (at) => (100 * (Math.min(Math.max(at, low), high) - low)) / (high - low || 1);
  const [from, to] = [pct(0), pct(value ?? 0)].sort((a, b) => a - b);
  return h("div", { class: "gauge" },
    h("i", { style: { left: `${from}%`, width: `${to - from}%` } }),
    wanted != null && h("b", { style: { left: `${pct(wanted)}%` } }));
}

function tiles(s, day) {
  const { site } = plant, rest = site.discharge_mw / 500;
  const way = (value, out, into, still) => (value > rest ? out : value < -rest ? into : still);
  const meter = (label, value, text, unit, note, bar) =>
    tile(label, text, unit, value == null ? "No measurement" : note, bar, value == null && "unknown");
  const due = s.soc_target_due && (s.soc_target_due.slice(11, 16) === "00:00" ? "midnight" : when(s.soc_target_due));
  const next = day?.prices.find((period) => Date.parse(period.start) > Date.parse(s.time));
  const guessed = next && day.price_sources.some(({ start, end, forecast }) =>
    forecast && Date.parse(start) <= Date.parse(next.start) && Date.parse(next.start) < Date.parse(end));
  return [
    meter("PV", s.pv_mw, mw(s.pv_mw), "MW",
      s.pv_curtailed ? tag("Curtailed", "warning") : `of ${number(site.pv_mw, 0, 3)} MW`,
      gauge(0, site.pv_mw, s.pv_mw)),
    meter("Battery", s.ess_mw, mw(s.ess_mw), "MW", way(s.ess_mw, "Discharging", "Charging", "At rest"),
      gauge(-site.charge_mw, site.discharge_mw, s.ess_mw, s.setpoint_mw)),
    meter("Grid (PCC)", s.pcc_mw, mw(s.pcc_mw), "MW",
      way(s.pcc_mw, "Exporting", "Importing", "No flow") + (s.target_mw == null ? "" : ` · target ${mw(s.target_mw)}`),
      gauge(-site.import_limit_mw, site.export_limit_mw, s.pcc_mw, s.target_mw)),
    meter("State of charge", s.soc_pct, number(s.soc_pct, 1), "%",
      due ? `Target ${number(s.soc_target_pct, 0, 1)} % by ${due}` : "No target",
      gauge(0, 100, s.soc_pct, s.soc_target_pct)),
    tile("Price", number(s.price, 2), priceUnit(s.price_unit),
      next ? `${guessed ? "Forecast " : ""}${number(next.price, 2)} from ${when(next.start)}` : s.price == null && "No price for now"),
    revenueTile("Revenue today", day ?? {}),
    ...s.awards.map(({ direction, awarded_mw, available_mw }) =>
      tile(`Awarded ${direction}`, mw(awarded_mw), "MW", `${mw(available_mw)} MW available`,
        gauge(0, Math.max(awarded_mw, available_mw), available_mw, awarded_mw))),
  ];
}

const item = (name, detail, state) =>
  h("li", {}, h("div", {}, h("div", {}, name), h("small", {}, detail)), state);

function alarms() {
  const all = groups(plant.alarms), more = all.length - MOST_ALARMS;
  if (!all.length) return empty("No alarms.");
  return [alarmItems(all.slice(0, MOST_ALARMS)), more > 0 && h("a", { href: "#alarms" }, `And ${more} more`)];
}

function device(unit) {
  const { name, role, fault, power_mw, soc_pct } = unit;
  const facts = [role, power_mw != null && `${mw(power_mw)} MW`, soc_pct != null && `${number(soc_pct, 1)} %`, fault];
  return item(name, facts.filter(Boolean).join(" · "), stateTag(unit));
}

function link({ name, state, address, peers, alarm, latest }) {
  const [label, where] = {
    connected: ["Connected", peers.join(", ")],
    listening: ["Listening", `On ${address}`],
    connecting: ["Connecting", `To ${address}`],
    down: ["Down", address],
  }[state];
  const event = !alarm && state !== "connected" && latest; // an alarm has its own card
  return item(name, event ? `${where} · ${when(event.time)} ${event.text}` : where,
    tag(alarm && state === "connected" ? "Fault" : label, alarm?.severity ?? (state === "down" && "alarm")));
}

const controller = ({ simulated, healthy, role }) =>
  item("Controller", simulated ? "On the simulated plant" : `dpmc ${plant.site.version}`,
    !healthy ? tag("Stalled", "alarm") : role === "standby" ? tag("Standby", "warning") : tag("Running"));

export function overview(root, signal) {
  let day;
  const chart = new Chart("Today's plan and measurements");
  const [numbers, stack, alarmList, rest] = ["tiles", null, null, null].map((name) => h("div", { class: name }));
  const [healthList, restList] = [0, 1].map(() => h("ul", { class: "list" }));
  const [sentence, reactive, count] = [h("p", { class: "sentence" }), h("div"), h("summary")];
  rest.append(h("details", {}, count, restList));
  root.append(numbers, h("div", { class: "board" },
    card("Why", null, sentence, reactive, stack),
    card("Alarms", h("a", { href: "#alarms" }, "All alarms"), alarmList),
    card("Equipment and links", h("a", { href: "#equipment" }, "All units"), healthList, rest),
    card("Today", h("a", { href: "#plan" }, "Plan and history"), chart.element)));

  function draw() {
    const { status } = plant;
    const well = status.devices.filter((each) => each.state === "asleep" || (each.state === "running" && each.online && !each.fault));
    const folded = well.length > MANY_DEVICES ? well : [];
    const shown = status.devices.filter((each) => !folded.includes(each));
    patch(numbers, tiles(status, day));
    patch(sentence, status.summary);
    patch(reactive, varsLine(status));
    patch(stack, status.setpoint_mw != null && stackTable(status));
    patch(alarmList, alarms());
    patch(healthList, controller(status), status.links.map(link), shown.map(device));
    rest.hidden = !folded.length;
    patch(count, `${folded.length} devices in order`);
    patch(restList, folded.map(device));
  }

  repeat(async () => {
    day = await get(`days/${today()}`);
    chart.show(dayChart(day, [160, 104, 96, 96]));
  }, plant.site.speed > 10 ? 2000 : 10000, signal);
  return draw;
}
