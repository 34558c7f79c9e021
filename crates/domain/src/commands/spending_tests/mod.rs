//! The rules of spending, credits, budgets and allocations, each as a short story from 1 January 2027.

mod catalog;
mod requests;

mod allocations;
mod amended_leases;
mod budget_owners;
mod budgets;
mod checks;
mod commits;
mod dimensions;
mod first_format;
mod growth;
mod leases;
mod lines;
mod notices;
mod overage;
mod product_budgets;
mod property_tests;
mod rates;
mod reads;
mod reversals;
mod shortfall;
mod wallet_holds;
mod wallets;
mod windows;
