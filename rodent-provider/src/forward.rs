//! Implementing DataFusion's `#[async_trait]` methods without the attribute.
//!
//! It boxes a method's future under `where` clauses on lifetimes. There the compiler cannot cache
//! that `Expr` and the SQL syntax tree are `Send`, and spends seconds on each method to prove it
//! again. Boxing in a function that has no such clauses takes no time.

/// Implements a trait's async method by calling an `async fn` with the same arguments. Each
/// reference among them has a lifetime of its own, listed after the method's name.
#[doc(hidden)]
#[macro_export]
macro_rules! forward {
    ($method:ident<$($life:lifetime),*>($($argument:ident: $type:ty),*) -> $output:ty => $owner:ident::$function:ident) => {
        fn $method<'this, $($life,)* 'future>(&'this self, $($argument: $type),*) -> futures::future::BoxFuture<'future, $output>
        where
            'this: 'future,
            $($life: 'future,)*
            Self: 'future,
        {
            // The last argument's type implies what the clauses above state.
            #[allow(clippy::too_many_arguments)]
            fn boxed<'future, $($life),*>(
                this: &'future $owner,
                $($argument: $type,)*
                _: std::marker::PhantomData<&'future ($(&$life (),)*)>,
            ) -> futures::future::BoxFuture<'future, $output> {
                Box::pin(this.$function($($argument),*))
            }
            boxed(self, $($argument,)* std::marker::PhantomData)
        }
    };
}
pub(crate) use forward;
