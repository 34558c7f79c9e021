//! Keeps webhooks off private and link-local addresses, whatever a name resolves to at the moment of sending.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use grantbook_schema::v1::{Code, Problem};
use reqwest::Url;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};

const URL_BYTES_MAX: usize = 2000;
const REMEDY: &str = "start the server with --allow-private-webhooks to allow that";

pub fn check_url(text: &str, allows_private: bool) -> Result<Url, Problem> {
    let invalid = |why: &str| Code::InvalidRequest.because(format!("url {why}"));
    let url =
        Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme()) && text.len() <= URL_BYTES_MAX);
    let url = url.ok_or_else(|| invalid("must be an http or https URL of at most 2,000 bytes"))?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']', '.']);
    let is_private =
        host == "localhost" || host.ends_with(".localhost") || host.parse().is_ok_and(|address| !is_public(address));
    match () {
        () if !url.username().is_empty() || url.password().is_some() => {
            Err(invalid("may hold no password, since the log keeps it; check the signature"))
        }
        () if is_private && !allows_private => Err(invalid(&format!("is a private or link-local address; {REMEDY}"))),
        () => Ok(url),
    }
}

fn is_public(address: IpAddr) -> bool {
    let embedded = |high: u16, low: u16| is_public(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into());
    match address.to_canonical() {
        IpAddr::V4(address) => !matches!(
            address.octets(),
            [0 | 10 | 127 | (224..), ..]
                | [100, 64..128, ..]
                | [169, 254, ..]
                | [172, 16..32, ..]
                | [192, 168, ..]
                | [192, 0, 0, _]
                | [198, 18..20, ..]
        ),
        IpAddr::V6(address) => match address.segments() {
            [0x2002, high, low, ..] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] => embedded(high, low),
            [0x2001, 0, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

/// The connection uses the very addresses that were checked, so a name cannot change in between.
pub struct PublicOnly;

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses: Vec<SocketAddr> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            match addresses.iter().all(|address| is_public(address.ip())) {
                true => Ok(Box::new(addresses.into_iter()) as Addrs),
                false => Err(format!("{} resolves to a private or link-local address; {REMEDY}", name.as_str()).into()),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn private_addresses_are_refused_in_every_spelling() {
        let hosts = "localhost LOCALHOST. a.localhost 127.0.0.1 2130706433 0x7f.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.0.1 169.254.1.1 \
                     100.64.0.1 [::1] [::] [::ffff:10.0.0.1] [fe80::1] [fd00::1] [64:ff9b::a00:1] [2002:7f00:1::]";
        for url in hosts.split_whitespace().map(|host| format!("http://{host}/hook")) {
            assert!(check_url(&url, false).unwrap_err().detail.contains("private"), "{url}");
            assert!(check_url(&url, true).is_ok(), "{url}");
        }
        for url in ["https://example.com/hook", "http://172.32.0.1", "http://[2600::1]"] {
            assert!(check_url(url, false).is_ok(), "{url}");
        }
    }

    #[tokio::test]
    async fn a_name_that_resolves_to_a_private_address_is_refused() {
        let refusal = PublicOnly.resolve("localhost".parse().unwrap()).await.err().unwrap();
        assert!(refusal.to_string().contains("private"), "{refusal}");
    }
}
