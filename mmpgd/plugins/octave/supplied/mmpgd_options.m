function options = mmpgd_options(given, names)
% Return the name-value arguments of a function with an arguments block as a struct. They may be one already.
options = struct();
if isscalar(given) && isstruct(given{1})
    options = given{1};
    return
end
for k = 1:2:numel(given)
    options.(validatestring(given{k}, names)) = given{k + 1};
end
end
