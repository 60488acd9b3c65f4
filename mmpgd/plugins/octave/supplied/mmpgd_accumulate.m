function varargout = mmpgd_accumulate(name, x, varargin)
% Call cumsum, cumprod, cummax or cummin with 'reverse' or 'omitnan'.
[reverses, options] = take_flag(varargin, 'reverse');
[omits, options] = take_flag(options, 'omitnan', 'omitmissing');
[~, options] = take_flag(options, 'forward');
[dim, options] = take_axes(x, options);
if any(strcmp(name, {'cumsum', 'cumprod'}))
    [~, options] = take_flag(options, 'includenan', 'includemissing');
    x(omits & isnan(x)) = strcmp(name, 'cumprod');
end
if reverses
    varargout = {flip(feval(name, flip(x, dim), dim, options{:}), dim)};
else
    [varargout{1:max(nargout, 1)}] = feval(name, x, dim, options{:});
end
end
