//! Enums whose values users spell on the command line and in files.

use itertools::Itertools;

/// A word that is not one of the names it should be.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown {kind} `{}`; expected one of: {expected}", vcube_text::excerpt(.given))]
pub struct UnknownName {
    kind: &'static str,
    given: String,
    expected: String,
}

/// Finds `given` among `all`, whatever its case, padding or use of `_` for `-`.
pub(crate) fn parse_name<T: Copy + std::fmt::Display>(
    kind: &'static str,
    all: &[T],
    given: &str,
) -> Result<T, UnknownName> {
    let wanted = given.trim().to_lowercase().replace('_', "-");
    let found = all.iter().find(|value| value.to_string() == wanted);
    found.copied().ok_or_else(|| UnknownName {
        kind,
        given: given.to_owned(),
        expected: all.iter().join(", "),
    })
}

/// Declares an enum with one spelling per value, used by `Display`, `FromStr` and serde alike.
macro_rules! named {
    ($(#[$meta:meta])* $type:ident as $kind:literal {
        $($(#[$value_meta:meta])* $value:ident = $name:literal,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$value_meta])* $value,)*
        }

        impl $type {
            /// Every value, in the order in which reports list them.
            pub const ALL: &'static [Self] = &[$(Self::$value),*];

            /// The spelling used on the command line and in files.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $name,)*
                }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = $crate::terms::UnknownName;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::terms::parse_name($kind, Self::ALL, text)
            }
        }

        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.serialize_str(self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use named;
