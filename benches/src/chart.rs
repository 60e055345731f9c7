//! A chart of the kernels' times: a bar for each geometric mean, and a dot for each kernel.

use crate::measure::Measured;
use crate::platform::Platform;
use crate::table::{PEERS, geometric_mean, show_ratio};

const WIDTH: f64 = 760.0;
const LEFT: f64 = 170.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 50.0;
const ROW: f64 = 28.0;
/// The ends of the logarithmic axis.
const LEAST: f64 = 0.5;
const MOST: f64 = 1000.0;
const OURS: &str = "#d9730d";
const THEIRS: &str = "#9aa5b1";

struct Bar {
    name: &'static str,
    colour: &'static str,
    ratios: Vec<f64>,
}

fn bars(platform: &Platform, results: &[Measured]) -> Vec<Bar> {
    let bar = |name, colour, time: &dyn Fn(&Measured) -> Option<u64>| {
        let ratios =
            results.iter().filter_map(|one| Some(time(one)? as f64 / one.gcc as f64)).collect();
        Bar { name, colour, ratios }
    };
    let mut bars = vec![
        bar("gcc -O2", THEIRS, &|one| Some(one.gcc)),
        bar("frothc", OURS, &|one| Some(one.native)),
        bar("frothc --no-fuse", OURS, &|one| one.unfused),
        bar("frothc, interpreted", OURS, &|one| one.interpreted),
    ];
    let peers = PEERS.iter().filter(|_| platform.is_reference);
    bars.extend(peers.map(|&(peer, name)| bar(name, THEIRS, &|one| one.case.row.get(peer).ok())));
    bars.sort_by(|a, b| geometric_mean(&a.ratios).total_cmp(&geometric_mean(&b.ratios)));
    bars
}

fn x(ratio: f64) -> f64 {
    (LEFT + (RIGHT - LEFT) * (ratio.clamp(LEAST, MOST) / LEAST).log(MOST / LEAST)).round()
}

fn text(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!(r#"<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>"#)
}

pub fn svg(platform: &Platform, results: &[Measured]) -> String {
    let bars = bars(platform, results);
    let bottom = TOP + ROW * bars.len() as f64;
    let (height, Platform { unit, target, .. }) = (bottom + 30.0, platform);
    let title = format!(
        "{}: {unit} against gcc -O2. Bars are geometric means, and dots are kernels.",
        target.name
    );
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="14">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(WIDTH / 2.0, 28.0, "middle", &title),
    ];
    for tick in [1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0] {
        lines.push(format!(r#"<path d="M{} {TOP}V{bottom}" stroke="lightgray"/>"#, x(tick)));
        lines.push(text(x(tick), bottom + 18.0, "middle", &format!("{tick}x")));
    }
    for (row, Bar { name, colour, ratios }) in bars.iter().enumerate() {
        let (y, mean) = (TOP + ROW * (row as f64 + 0.5), geometric_mean(ratios));
        lines.push(text(LEFT - 10.0, y + 5.0, "end", name));
        lines.push(format!(
            r#"<path d="M{LEFT} {y}H{}" stroke="{colour}" stroke-width="18"/>"#,
            x(mean)
        ));
        lines.extend(ratios.iter().map(|&ratio| {
            format!(r#"<circle cx="{}" cy="{y}" r="2.5" fill-opacity="0.6"/>"#, x(ratio))
        }));
        lines.push(text(WIDTH - 12.0, y + 5.0, "end", &show_ratio(mean)));
    }
    lines.join("\n") + "\n</svg>\n"
}
