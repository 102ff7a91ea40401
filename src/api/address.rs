//! Finds the address that a request really comes from, behind any proxies. Per-address limits use this address.

use axum::http::HeaderMap;
use ipnet::IpNet;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// An internet provider gives each subscriber a whole IPv6 /64, so only the first 64 bits tell clients apart.
const IPV6_SUBSCRIBER_MASK: u128 = u128::MAX << 64;

/// Returns the client's address, or for IPv6 the first address of its /64.
///
/// Each proxy appends the address that it got the request from to `X-Forwarded-For`. So this starts at the TCP `peer`,
/// reads that header from the right, and stops at the first address that is not a trusted proxy. The client could have
/// forged anything further left.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted_proxies: &[IpNet]) -> IpAddr {
    let lists = headers.get_all("x-forwarded-for").iter().map(|list| list.to_str().unwrap_or_default());
    let mut hops_from_right = lists.rev().flat_map(|list| list.rsplit(','));

    let mut address = peer.to_canonical();
    while trusted_proxies.iter().any(|proxy| proxy.contains(&address)) {
        let Some(hop) = hops_from_right.next().and_then(parse_hop) else { break };
        address = hop.to_canonical();
    }

    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & IPV6_SUBSCRIBER_MASK).into(),
        IpAddr::V4(_) => address,
    }
}

/// Parses one entry of `X-Forwarded-For`, which some proxies write with a port.
fn parse_hop(hop: &str) -> Option<IpAddr> {
    let hop = hop.trim();
    if let Ok(address) = hop.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = hop.parse().ok()?;
    Some(with_port.ip())
}
