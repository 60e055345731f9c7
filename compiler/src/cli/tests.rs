//! Holds docs/cli.md to the definition of the command line.

use super::Cli;
use clap::{Arg, CommandFactory};
use std::collections::{BTreeMap, BTreeSet};

const MANUAL: &str = include_str!("../../../docs/cli.md");

/// The cells of each row of the table whose first column has this heading.
fn table(heading: &str) -> Vec<Vec<&'static str>> {
    let rows = MANUAL.lines().skip_while(|line| !line.starts_with(&format!("| {heading} |")));
    let rows = rows.skip(2).take_while(|line| line.starts_with('|'));
    rows.map(|row| row.trim_matches('|').split('|').map(str::trim).collect()).collect()
}

/// As in "`-o`, `--output FILE`".
fn spelling(option: &Arg) -> Option<String> {
    let short = option.get_short().map(|letter| format!("`-{letter}`, ")).unwrap_or_default();
    let names = option.get_value_names().filter(|_| option.get_action().takes_values());
    let value = names.map(|names| format!(" {}", names[0])).unwrap_or_default();
    Some(format!("{short}`--{}{value}`", option.get_long()?))
}

#[test]
fn the_arguments_are_consistent() {
    Cli::command().debug_assert();
}

#[test]
fn the_manual_lists_every_command() {
    let name =
        |row: &Vec<&'static str>| row[0].trim_start_matches(['[', '`']).split([' ', '`']).next();
    let cli = Cli::command();
    assert_eq!(
        table("command").iter().filter_map(name).collect::<BTreeSet<_>>(),
        cli.get_subcommands().map(|command| command.get_name()).collect()
    );
}

#[test]
fn the_manual_lists_every_option_with_its_commands_and_values() {
    let mut cli = Cli::command();
    cli.build();
    let rows = table("option");
    let mut takers = BTreeMap::<_, Vec<_>>::new();
    let commands: Vec<_> = cli.get_subcommands().filter(|it| it.get_name() != "help").collect();
    for command in commands.iter().copied().chain([&cli]) {
        for option in command.get_arguments() {
            let Some(spelling) = spelling(option) else { continue };
            let row = rows.iter().find(|row| row[0] == spelling);
            let effect = row.unwrap_or_else(|| panic!("docs/cli.md lacks {spelling}"))[2];
            // The targets have pages of their own.
            let values = option.get_possible_values().into_iter();
            for value in values.filter(|_| option.get_id() != "target") {
                let value = format!("`{}`", value.get_name());
                assert!(effect.contains(&value), "docs/cli.md lacks {value} for {spelling}");
            }
            takers.entry(spelling).or_default().push(command.get_name());
        }
    }
    let list =
        |names: Vec<_>| if names.len() > commands.len() { "all".into() } else { names.join(", ") };
    assert_eq!(
        rows.iter().map(|row| (row[0].to_owned(), row[1].to_owned())).collect::<BTreeMap<_, _>>(),
        takers.into_iter().map(|(spelling, names)| (spelling, list(names))).collect()
    );
}
